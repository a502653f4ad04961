"""Operations on the whole studio: documents, combined components, the doctor and membership."""
